archive_sources += files(
  'base_builder.cc',
  'damaged_file.cc',
  'mended_points.cc',
  'mended_records.cc',
  'mender.cc',
  'salvage.cc',
  'spills.cc',
)
