archive_sources += files(
  'backup.cc',
)
