"""`watch`: records name their owners, and the runners-up keep probing the holder."""
