fs_sources += files(
  'background.cc',
  'parts.cc',
  'volume.cc',
)
