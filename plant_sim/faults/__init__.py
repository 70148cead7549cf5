"""Testing the controller against crashes, bad networks and failing disks."""
