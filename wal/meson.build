wal_lib = library(
  'fosterfs_wal',
  files(
    'analysis.cc',
    'block_reader.cc',
    'checkpoint.cc',
    'format.cc',
    'layout.cc',
    'log.cc',
    'log_choice.cc',
    'membership.cc',
    'mirror.cc',
    'mirror_reader.cc',
    'page_table.cc',
  ),
  dependencies: src_dep,
)
wal_dep = declare_dependency(link_with: wal_lib, dependencies: src_dep)
