fs_sources += files(
  'committed_store.cc',
  'diff.cc',
  'format.cc',
  'guarded_store.cc',
  'install.cc',
  'manager.cc',
  'overlay.cc',
  'read_set.cc',
  'staging_store.cc',
  'sweep.cc',
  'transaction.cc',
  'write_set.cc',
)
