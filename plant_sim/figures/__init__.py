"""What the record of a run says about its stations and its products."""
