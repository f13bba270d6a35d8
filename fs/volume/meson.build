fs_sources += files(
  'background.cc',
  'describe.cc',
  'parts.cc',
  'volume.cc',
)
