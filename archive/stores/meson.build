archive_sources += files(
  'snapshot.cc',
)
