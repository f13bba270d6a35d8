fs_sources += files(
  'check.cc',
  'content_check.cc',
  'findings.cc',
  'name_check.cc',
  'record_mender.cc',
  'salvage.cc',
  'space_check.cc',
)
