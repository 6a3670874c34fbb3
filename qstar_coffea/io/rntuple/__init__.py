"""RNTuples, read by the published binary format.

uproot builds an object for every field and page before it reads any, which takes seconds for each of
EICrecon's files. It also ignores the pages' checksums, and before version 5.7 it lacks nested fields.
"""
