"""Named columns out of bytes: local and remote files, TTree, RNTuple and Parquet. It knows no physics."""
