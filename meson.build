project(
  'fosterfs',
  'cpp',
  version: '0.1.0',
  license: 'MIT',
  meson_version: '>=1.0',
  default_options: [
    'cpp_std=c++20',
    'buildtype=release',
    'optimization=2',
    'warning_level=3',
    'default_library=static',
  ],
)

cpp = meson.get_compiler('cpp')
add_project_arguments(
  '-D_FILE_OFFSET_BITS=64',
  '-Wshadow',
  '-Wno-missing-field-initializers',
  cpp.get_supported_arguments('-Wthread-safety'),
  language: 'cpp',
)
if get_option('tests')
  add_project_arguments('-DFOSTERFS_CHECK_LOCKS', language: 'cpp')
endif
root_include = include_directories('.')

# Each layer may use only those before it.
subdir('src')
subdir('wal')
subdir('archive')
subdir('restore')
subdir('fs')
subdir('tools')
subdir('man')
subdir('packaging')
if get_option('tests')
  subdir('tests')
endif
