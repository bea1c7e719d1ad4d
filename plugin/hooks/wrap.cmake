# Turns the hooks into what the linker's --wrap expects. The names come from the
# objects, because their mangling depends on RocksDB's version. It writes, into
# OUT:
#
#   wrapped_hooks.o     OBJECTS as one, with each hook renamed to __wrap_NAME
#   wrapped_table.cc    the table that original_wrapped.cc reads
#   kvraid-static.flags the linker's options, one a line
#   kvraid-static.pc    kvraid-static.pc.in there, with those options

function(run)
  execute_process(COMMAND ${ARGN} OUTPUT_VARIABLE output COMMAND_ERROR_IS_FATAL ANY)
  set(output "${output}" PARENT_SCOPE)
endfunction()

run(${LINKER} -r -o ${OUT}/wrapped_hooks.o ${OBJECTS})
run(${NM} --defined-only ${OUT}/wrapped_hooks.o)
string(REGEX MATCHALL " T _ZN7rocksdb[A-Za-z0-9_]+" hooks "${output}")
list(TRANSFORM hooks REPLACE "^ T " "")

# That symbol brings in all of the hooks, wherever the library stands.
set(flags "--undefined=kvraid_wrapped\n")
set(wrap_options "-Wl,-u,kvraid_wrapped")
foreach(name IN LISTS hooks)
  list(APPEND renames --redefine-sym ${name}=__wrap_${name})
  string(APPEND flags "--wrap=${name}\n")
  string(APPEND wrap_options " -Wl,-wrap,${name}")
  string(APPEND declarations "void __wrap_${name}();\nvoid __real_${name}();\n")
  string(APPEND table "(void*)__wrap_${name}, (void*)__real_${name},\n")
endforeach()
run(${OBJCOPY} ${renames} ${OUT}/wrapped_hooks.o)

file(WRITE ${OUT}/wrapped_table.cc "extern \"C\" {\n${declarations}"
     "extern void* const kvraid_wrapped[] = {\n${table}nullptr};\n}\n")
file(WRITE ${OUT}/kvraid-static.flags "${flags}")
file(READ ${OUT}/kvraid-static.pc.in description)
string(REPLACE "WRAP_OPTIONS" "${wrap_options}" description "${description}")
file(WRITE ${OUT}/kvraid-static.pc "${description}")
