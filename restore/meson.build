restore_lib = library(
  'fosterfs_restore',
  files(
    'page_reader.cc',
    'rebuilder.cc',
    'restorer.cc',
    'segment_builder.cc',
    'segment_map.cc',
  ),
  dependencies: archive_dep,
)
restore_dep = declare_dependency(link_with: restore_lib, dependencies: archive_dep)
