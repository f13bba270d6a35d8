archive_sources += files(
  'base_builder.cc',
)
