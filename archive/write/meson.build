archive_sources += files(
  'archiver.cc',
  'catalog.cc',
  'garbage_collector.cc',
  'marks.cc',
  'merge.cc',
  'merge_policy.cc',
  'merger.cc',
  'net_changes.cc',
  'part_writer.cc',
  'run_writer.cc',
  'sort_buffer.cc',
)
