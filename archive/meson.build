archive_deps = [wal_dep, dependency('liblz4')]
archive_lib = library(
  'fosterfs_archive',
  files(
    'archive.cc',
    'archiver.cc',
    'block_reader.cc',
    'catalog.cc',
    'chain.cc',
    'frame.cc',
    'identity.cc',
    'index_cursor.cc',
    'janitor.cc',
    'layout.cc',
    'merge.cc',
    'merge_policy.cc',
    'merger.cc',
    'part.cc',
    'part_name.cc',
    'part_writer.cc',
    'run_cursor.cc',
    'run_writer.cc',
    'scan.cc',
    'sort_buffer.cc',
    'survey.cc',
  ),
  dependencies: archive_deps,
)
archive_dep = declare_dependency(link_with: archive_lib, dependencies: archive_deps)
