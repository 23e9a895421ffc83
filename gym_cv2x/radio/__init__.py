"""The physics: who hears whom how loudly (`channel`), and who decodes whom (`decoding`)."""
