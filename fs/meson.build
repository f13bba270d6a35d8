fs_deps = [restore_dep]
fs_sources = files(
  'pool/buffer_pool.cc',
  'pool/change.cc',
  'pool/write_back.cc',
  'space/free_space.cc',
  'space/space_format.cc',
  'store/batch.cc',
  'store/lost_keys.cc',
  'tree/descent.cc',
  'tree/foster_tree.cc',
  'tree/restructurer.cc',
  'tree/split_point.cc',
  'volume/background.cc',
  'volume/empty_log.cc',
  'volume/engine.cc',
  'volume/format.cc',
  'volume/history.cc',
  'volume/log_keeper.cc',
  'volume/log_replacer.cc',
  'volume/lost_log.cc',
  'volume/offline_restore.cc',
  'volume/past.cc',
  'volume/reseeder.cc',
  'volume/restart.cc',
  'volume/structure_check.cc',
  'volume/tree_store.cc',
  'volume/verifier.cc',
  'volume/volume.cc',
)
subdir('posix')
subdir('txn')
subdir('check')
subdir('scrub')
subdir('host')
subdir('control')
subdir('fuse')

fs_lib = library('fosterfs_fs', fs_sources, dependencies: fs_deps)
fs_dep = declare_dependency(link_with: fs_lib, dependencies: fs_deps)
