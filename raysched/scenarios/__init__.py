"""The weighted scenario set, its reduction and the onset grid."""
