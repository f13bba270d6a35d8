add_languages('c', native: false)

client_lib = shared_library(
  'fosterfs',
  'fosterfs.cc',
  include_directories: root_include,
  cpp_args: '-fno-exceptions',
  link_args: '-Wl,--version-script=' + meson.current_source_dir() / 'fosterfs.map',
  link_depends: 'fosterfs.map',
  version: '1.0.0',
  install: true,
)
client_dep = declare_dependency(link_with: client_lib, include_directories: '.')
install_headers('fosterfs.h')
import('pkgconfig').generate(client_lib, name: 'fosterfs', description: 'Transactions on fosterfs')

transfer_example = executable('transfer', 'transfer.c', dependencies: client_dep)
install_data(
  'transfer.c',
  install_dir: get_option('datadir') / 'doc/fosterfs/examples',
  install_tag: 'devel',
)
