fs_sources += files(
  'check.cc',
  'content_check.cc',
  'findings.cc',
  'name_check.cc',
  'space_check.cc',
)
