archive_sources += files(
  'file_names.cc',
  'frame.cc',
  'identity.cc',
  'layout.cc',
  'part_name.cc',
)
