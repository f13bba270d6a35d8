fs_sources += files(
  'archive_member.cc',
  'data_member.cc',
  'empty_log.cc',
  'log_replacer.cc',
  'archive_filler.cc',
)
