engine_lib = library(
  'fosterfs_engine',
  files(
    'log_keeper.cc',
    'pool/buffer_pool.cc',
    'pool/mini_transaction.cc',
    'pool/write_back.cc',
    'restart.cc',
    'space/free_space.cc',
    'space/space_format.cc',
    'store/batch.cc',
    'store/lost_keys.cc',
    'structure_check.cc',
    'tree/descent.cc',
    'tree/foster_tree.cc',
    'tree/restructurer.cc',
    'tree/split_point.cc',
    'tree_store.cc',
    'verifier.cc',
  ),
  dependencies: restore_dep,
)
engine_dep = declare_dependency(link_with: engine_lib, dependencies: restore_dep)
