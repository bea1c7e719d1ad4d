# What RocksDB's Makefile asks of a plugin. KVRAID needs other flags than
# RocksDB's, so CMake builds it, as one object. RocksDB's CMake searches this
# file too, and must find no assignment with a plain equals sign.

kvraid_build := $(CURDIR)/plugin/kvraid/build/as-plugin
kvraid_object := $(or $(OBJ_DIR),.)/plugin/kvraid/build/kvraid

# No such file exists, but it gives the object its name.
kvraid_SOURCES := build/kvraid.cc
kvraid_HEADERS := plugin/include/kvraid/kvraid.h
kvraid_LDFLAGS := -Wl,@$(kvraid_build)/static/kvraid-static.flags -lisal -luring -lblkid -lsnappy -llz4 -lzstd -ldl

kvraid_goal := $(.DEFAULT_GOAL)

$(kvraid_object).cc.d:
	@mkdir -p $(@D) && touch $@

.PHONY: kvraid_built
kvraid_built:
	cmake -S plugin/kvraid -B $(kvraid_build) -DKVRAID_AS_PLUGIN=ON \
	  -DROCKSDB_INCLUDE_DIR=$(CURDIR)/include -DCMAKE_CXX_FLAGS=$(filter -fno-rtti,$(CXXFLAGS))
	+cmake --build $(kvraid_build) --target kvraid_object

$(kvraid_object).o: kvraid_built
	@mkdir -p $(@D) && cp -u $(kvraid_build)/static/kvraid.o $@

.DEFAULT_GOAL := $(kvraid_goal)
