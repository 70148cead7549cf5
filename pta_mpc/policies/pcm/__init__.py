"""The policy `pcm`, and its short cut for layouts without cycles."""
