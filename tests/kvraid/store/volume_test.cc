// These tests compare a volume's names and files with a simple model of a file
// system.

#include "kvraid/store/volume.h"

#include <cerrno>
#include <set>

#include "tests/support/bare_array_fixture.h"

namespace kvraid::testing {
namespace {

// Each change returns whether it is allowed, and is made only if it is.
class Model {
 public:
  // A file's bytes, which its names share. It is null for a directory.
  using Node = std::shared_ptr<std::string>;
  using Nodes = std::map<std::string, Node>;

  const Nodes& nodes() const { return nodes_; }
  Node FileAt(const std::string& path) const {
    return Has(path) ? nodes_.at(path) : nullptr;
  }
  std::vector<std::string> Children(const std::string& directory) const {
    std::vector<std::string> names;
    for (const auto& [path, node] : nodes_) {
      if (!path.empty() && ParentOf(path) == directory)
        names.emplace_back(NameOf(path));
    }
    return names;
  }
  uint32_t Links(const Node& file) const {
    return std::ranges::count(nodes_, file, &Nodes::value_type::second);
  }

  bool MakeDirectory(const std::string& path) {
    if (Has(path)) return IsDirectory(path);
    return MakeDirectory(std::string(ParentOf(path))) && Add(path, nullptr);
  }
  bool RemoveDirectory(const std::string& path) {
    return IsDirectory(path) && Children(path).empty() && RemoveTree(path);
  }
  bool Remove(const std::string& path) {
    return FileAt(path) && RemoveTree(path);
  }
  bool RemoveTree(const std::string& path) { return !Take(path).empty(); }
  bool Create(const std::string& path) {
    Remove(path);
    return Add(path, std::make_shared<std::string>());
  }
  bool Link(const std::string& from, const std::string& to) {
    return FileAt(from) && Add(to, FileAt(from));
  }
  bool Clone(const std::string& from, const std::string& to, size_t size) {
    const Node file = FileAt(from);
    return file && size <= file->size() &&
           Add(to, std::make_shared<std::string>(*file, 0, size));
  }
  bool Rename(const std::string& from, const std::string& to) {
    if (!Has(from) || !HasParent(to)) return false;
    if (from == to) return true;
    if (IsWithin(to, from)) return false;
    if (Has(to) && !(IsDirectory(from) ? RemoveDirectory(to) : Remove(to)))
      return false;
    for (const auto& [path, node] : Take(from))
      nodes_[to + path.substr(from.size())] = node;
    return true;
  }

 private:
  bool Has(const std::string& path) const { return nodes_.contains(path); }
  bool IsDirectory(const std::string& path) const {
    return Has(path) && !FileAt(path);
  }
  bool HasParent(const std::string& path) const {
    return IsDirectory(std::string(ParentOf(path)));
  }
  bool Add(const std::string& path, const Node& node) {
    return HasParent(path) && nodes_.emplace(path, node).second;
  }
  // Takes out `top` and all below it.
  Nodes Take(const std::string& top) {
    Nodes taken;
    for (const auto& entry : nodes_) {
      if (IsWithin(entry.first, top)) taken.insert(entry);
    }
    for (const auto& [path, node] : taken) nodes_.erase(path);
    return taken;
  }

  Nodes nodes_ = {{"", nullptr}};
};

class Volumes : public BareArray {
 protected:
  struct OpenFile {
    std::unique_ptr<File> file;
    Model::Node bytes;
  };

  // Small chunks give a file many groups.
  Volumes() : BareArray({.settings = "chunk_size = 8K"}) {}
  void SetUp() override { ASSERT_OK(Open()); }

  // Two of the names sort on either side of "a/".
  std::string SomePath() {
    constexpr const char* kNames[] = {"a", "a.b", "a0", "b"};
    std::string path;
    do {
      path = ChildOf(path, kNames[random_.Below(std::size(kNames))]);
    } while (random_.OneIn(2));
    return path;
  }
  std::string SomeKnownPath() {
    const Model::Nodes& nodes = model_.nodes();
    if (nodes.size() == 1 || random_.OneIn(8)) return SomePath();
    return std::next(nodes.begin(), random_.Between(1, nodes.size() - 1))
        ->first;
  }

  // Keeps the last few files open, whatever becomes of their names.
  Status OpenAt(const std::string& path, bool create) {
    std::unique_ptr<Volume::Handle> handle;
    KVRAID_RETURN_IF_ERROR(
        create ? volume().Create(path, InodeKind::kFile, &handle)
               : volume().Open(path, &handle));
    if (open_.size() == 4) open_.erase(open_.begin());
    open_.push_back(
        {std::make_unique<File>(std::move(handle)), model_.FileAt(path)});
    return Status::OK();
  }

  void ChangeAName() {
    const std::string known = SomeKnownPath();
    const std::string other = random_.OneIn(5) ? SomeKnownPath() : SomePath();
    const uint64_t kind = random_.Below(16);
    SCOPED_TRACE(::testing::PrintToString(std::tuple(kind, known, other)));
    bool allowed = false;
    Status status;
    if (kind < 2) {
      allowed = model_.MakeDirectory(other);
      status = volume().MakeDirectory(other);
    } else if (kind < 3) {
      allowed = model_.RemoveDirectory(known);
      status = volume().RemoveDirectory(known);
    } else if (kind < 4) {
      allowed = model_.Remove(known);
      status = volume().Remove(known);
    } else if (kind < 5) {
      allowed = model_.RemoveTree(known);
      status = volume().RemoveTree(known);
    } else if (kind < 8) {
      allowed = model_.Rename(known, other);
      status = volume().Rename(known, other);
    } else if (kind < 10) {
      allowed = model_.Link(known, other);
      status = volume().Link(known, other);
    } else if (kind < 12) {
      const Model::Node file = model_.FileAt(known);
      const size_t size = random_.Between(1, file ? file->size() + 1 : 1);
      allowed = model_.Clone(known, other, size);
      status = volume().Clone(known, other, size);
    } else if (kind < 14) {
      allowed = model_.Create(other);
      status = OpenAt(other, /*create=*/true);
    } else {
      allowed = model_.FileAt(known) != nullptr;
      status = OpenAt(known, /*create=*/false);
    }
    ASSERT_EQ(status.ok(), allowed) << status.ToString();
  }

  void UseAFile() {
    if (open_.empty()) return;
    const auto& [file, bytes] = open_[random_.Below(open_.size())];
    const size_t size = random_.Below(random_.OneIn(30) ? 600'000 : 9000);
    const uint64_t kind = random_.Below(8);
    if (kind < 4) {
      const std::string more = random_.Bytes(size);
      bytes->append(more);
      ASSERT_OK(file->Append(more, SpacePriority::kNewValues));
    } else if (kind < 5) {
      bytes->resize(random_.Below(bytes->size() + 2000));
      ASSERT_OK(file->Truncate(bytes->size()));
    } else if (kind < 6) {
      ASSERT_OK(file->Finish());
    } else {
      std::string found(size, '\0');
      File::Range range{random_.Below(bytes->size() + 1), found};
      ASSERT_OK(file->Read({&range, 1}));
      found.resize(range.bytes.size());
      ASSERT_TRUE(found == bytes->substr(range.offset, size));
    }
  }

  void CompareAll() {
    std::set<InodeId> in_use;
    for (const auto& [path, bytes] : model_.nodes()) {
      SCOPED_TRACE("at '" + path + "'");
      PathInfo info;
      ASSERT_OK(volume().Stat(path, &info));
      in_use.insert(info.inode);
      if (bytes) {
        ASSERT_EQ(info.links, model_.Links(bytes));
        ASSERT_EQ(info.size, bytes->size());
        ASSERT_TRUE(ContentsAt(path) == *bytes);
      } else {
        std::vector<std::string> names;
        ASSERT_OK(volume().List(path, &names));
        ASSERT_EQ(names, model_.Children(path));
      }
    }
    for (const auto& [file, bytes] : open_) {
      ASSERT_TRUE(ContentsOf(*file) == *bytes);
      in_use.insert(file->inode());
    }
    const Catalog catalog = array_->op_log().CopyCatalog();
    for (const auto& [id, inode] : catalog.inodes())
      ASSERT_TRUE(in_use.contains(id)) << "inode " << id << " has leaked";
  }

  size_t CountGroups() {
    return array_->op_log().CopyCatalog().groups().entries().size();
  }

  Model model_;
  std::vector<OpenFile> open_;
};

TEST_F(Volumes, AgreeWithAModelAcrossReopensKillsAndPowerCuts) {
  for (int life = 0; life < 24; ++life) {
    SCOPED_TRACE("life " + std::to_string(life));
    for (int step = 0; step < 200; ++step)
      ASSERT_NO_FATAL_FAILURE(random_.OneIn(2) ? ChangeAName() : UseAFile());
    ASSERT_NO_FATAL_FAILURE(CompareAll());

    if (life % 3 == 2) {
      ASSERT_OK(committer().Sync());
    }
    if (life % 3 != 0) drives_.power().FailAfter(0);
    open_.clear();
    life % 3 == 0 ? Close() : life % 3 == 1 ? Kill() : CutPower();
    ASSERT_OK(Open());
    ASSERT_NO_FATAL_FAILURE(CompareAll());
  }
  for (const std::string& name : model_.Children(""))
    ASSERT_OK(volume().RemoveTree(name));
  EXPECT_EQ(CountGroups(), 0U);
}

TEST_F(Volumes, RefuseWithTheErrorsOfAFileSystem) {
  ASSERT_OK(volume().MakeDirectory("full/empty"));
  ASSERT_OK(AppendTo("file", "bytes"));
  std::vector<std::string> names;
  const std::pair<Status, int> refusals[] = {
      {volume().Remove("absent"), ENOENT},
      {volume().Remove("full"), EISDIR},
      {volume().RemoveDirectory("file"), ENOTDIR},
      {volume().RemoveDirectory("full"), ENOTEMPTY},
      {volume().RemoveDirectory(""), EBUSY},
      {volume().MakeDirectory("file/below"), ENOTDIR},
      {volume().List("file", &names), ENOTDIR},
      {volume().Rename("file", "absent/file"), ENOENT},
      {volume().Rename("file", "full/empty"), EISDIR},
      {volume().Rename("full", "file"), ENOTDIR},
      {volume().Rename("full", "full/empty/full"), EINVAL},
      {volume().Rename("full/empty", "full"), ENOTEMPTY},
      {volume().Rename("file", std::string(5000, 'n')), ENAMETOOLONG},
      {volume().Link("file", "full"), EEXIST},
      {volume().Clone("file", "clone", 6), EINVAL}};
  for (const auto& [status, error] : refusals) {
    EXPECT_TRUE(FailsWith(status, std::generic_category().message(error)));
    EXPECT_EQ(status.IsPathNotFound(), error == ENOENT) << status.ToString();
  }
}

TEST_F(Volumes, KeepAFileThatHasNoNameOnlyWhileItIsOpen) {
  for (const bool crash : {false, true}) {
    const std::string bytes = random_.Bytes(100'000);
    ASSERT_OK(AppendTo("file", bytes));
    ASSERT_OK(OpenAt("file", /*create=*/false));
    ASSERT_OK(volume().Remove("file"));
    ASSERT_OK(committer().Settle());
    EXPECT_TRUE(ContentsOf(*open_[0].file) == bytes);

    const InodeId inode = open_[0].file->inode();
    if (crash) drives_.power().FailAfter(0);
    open_.clear();
    if (crash) {
      CutPower();
      ASSERT_OK(Open());
    }
    EXPECT_EQ(volume().Open(inode), nullptr);
    EXPECT_EQ(CountGroups(), 0U);
  }
}

}  // namespace
}  // namespace kvraid::testing
