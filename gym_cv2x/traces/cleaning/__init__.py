"""From a reader's rows to checked records in metres and seconds."""
