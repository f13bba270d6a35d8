tools_tests = executable(
  'tools_tests',
  files(
    '../src/faulty_file.cc',
    'advice_test.cc',
    'backup_test.cc',
    'members_test.cc',
    'operator_test.cc',
    'programs_test.cc',
    'replace_test.cc',
    'text_test.cc',
    'watching_test.cc',
    'workshop.cc',
  ),
  cpp_args: [
    '-DFOSTERFS_PROGRAM_FOLDER="@0@"'.format(meson.project_build_root() / 'tools'),
    '-DFOSTERFS_SOURCE="@0@"'.format(meson.project_source_root()),
  ],
  dependencies: [tools_dep, volume_support_dep, dependency('fuse3', include_type: 'system')],
)
test('tools', tools_tests, suite: 'unit', depends: programs, timeout: 300)
