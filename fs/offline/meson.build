fs_sources += files(
  'format.cc',
  'lost_log.cc',
  'offline_restore.cc',
)
