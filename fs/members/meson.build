fs_sources += files(
  'archive_member.cc',
  'data_member.cc',
  'empty_log.cc',
  'lineage.cc',
  'lineage_check.cc',
  'log_replacer.cc',
  'progress_note.cc',
  'archive_filler.cc',
  'standing.cc',
)
