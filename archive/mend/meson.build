archive_sources += files(
  'seeder.cc',
)
