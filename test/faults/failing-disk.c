// A disk that fails as Linux's do, for LD_PRELOAD. It acts on the store's files in a folder that holds a file `plan`:
//
//   CALL ERRNO HOW CACHE
//
// CALL   counts writes and syncs from 1; 0 plans no fault.
// HOW    once    that call fails. A sync that fails loses the file's dirty pages.
//        later   that call, a write, succeeds, but the write-back of the file's dirty pages fails behind it.
//        outage  every call fails from that one on, until there is a file `mended`.
//        frozen  likewise, and the -shm file takes no writes: the process is as good as killed at that call.
// CACHE  evict   lost pages go back at once to what the disk holds.
//        keep    they stay readable, marked clean, and never reach the disk unless they are written again.
//                As on ext4, a page that the disk never had then needs a write with O_DIRECT: no other reaches it.
//
// Each descriptor that is open when pages are lost is told once, at its next sync. Beside each file, NAME.disk holds
// what would survive a power cut, NAME.dirty and NAME.stuck have a byte for each page, and NAME.named says that the
// directory has been synced. `calls` lists every call. Anywhere, a file's read-only descriptor refuses to sync, as on Windows.
#define _GNU_SOURCE
#include <errno.h>
#include <fcntl.h>
#include <pthread.h>
#include <stdarg.h>
#include <stdio.h>
#include <stdlib.h>
#include <string.h>
#include <sys/stat.h>
#include <sys/syscall.h>
#include <unistd.h>

enum { PAGE = 4096, PATH = 512, DESCRIPTORS = 16384, FOLDERS = 1024 };
static const char *const FILES[] = {"store.db", "store.db-wal"};

typedef struct { char path[PATH], how[16], cache[16]; int calls, call, error; } Folder;
typedef struct { Folder *folder; char path[PATH]; const char *name; } Target;
typedef enum { TO_DISK, FROM_DISK, NOWHERE } Direction;

static pthread_mutex_t lock = PTHREAD_MUTEX_INITIALIZER;
static Folder folders[FOLDERS];
static int folder_count, owed[DESCRIPTORS], direct[DESCRIPTORS];

// This file's own work goes straight to the kernel, past the functions that it replaces.
static int open_beside(const char *path, const char *suffix, int flags) {
  char whole[2 * PATH];
  snprintf(whole, sizeof whole, "%s%s", path, suffix);
  return syscall(SYS_openat, AT_FDCWD, whole, flags, 0644);
}

static int exists(const char *path, const char *suffix) {
  int fd = open_beside(path, suffix, O_PATH);
  return fd >= 0 && close(fd) == 0;
}

static int path_of(int fd, char *path) {
  char link[32];
  snprintf(link, sizeof link, "/proc/self/fd/%d", fd);
  ssize_t length = readlink(link, path, PATH - 1);
  path[length < 0 ? 0 : length] = 0;
  return path[0] == '/';
}

static Folder *folder_at(const char *path) {
  for (int i = 0; i < folder_count; i++) if (!strcmp(folders[i].path, path)) return &folders[i];
  int plan = open_beside(path, "/plan", O_RDONLY);
  if (plan < 0) return NULL;
  char text[64] = {0};
  if (folder_count == FOLDERS || read(plan, text, sizeof text - 1) < 0) abort();
  close(plan);
  Folder *folder = &folders[folder_count++];
  strcpy(folder->path, path);
  sscanf(text, "%d %d %15s %15s", &folder->call, &folder->error, folder->how, folder->cache);
  return folder;
}

// Takes the lock if the descriptor is that of a planned folder, or of a store's file in one.
static int claim(int fd, Target *target) {
  if (!path_of(fd, target->path)) return 0;
  char folder[PATH], *name = strrchr(strcpy(folder, target->path), '/');
  int is_file = !strcmp(name, "/store.db") || !strcmp(name, "/store.db-wal") || !strcmp(name, "/store.db-shm");
  target->name = is_file ? target->path + (name - folder) + 1 : "directory";
  if (is_file) *name = 0;
  pthread_mutex_lock(&lock);
  target->folder = folder_at(folder);
  if (!target->folder) pthread_mutex_unlock(&lock);
  return target->folder != NULL;
}

static int release(int error, long result) {
  pthread_mutex_unlock(&lock);
  errno = error;
  return error ? -1 : result;
}

static int is_down(Folder *folder) {
  int lasts = !strcmp(folder->how, "outage") || !strcmp(folder->how, "frozen");
  return lasts && folder->call > 0 && folder->calls >= folder->call && !exists(folder->path, "/mended");
}

// Counts a call, and says whether the fault strikes it.
static int strikes(Target *target, const char *kind) {
  Folder *folder = target->folder;
  int struck = ++folder->calls == folder->call || is_down(folder);
  int list = open_beside(folder->path, "/calls", O_WRONLY | O_CREAT | O_APPEND);
  const char *thread = syscall(SYS_gettid) == getpid() ? "main" : "other";
  dprintf(list, "%s %s %s %s\n", kind, target->name, thread, struck ? "struck" : "spared");
  close(list);
  return struck;
}

static void mark(const char *path, const char *suffix, char flag, off_t from, off_t to) {
  int marks = open_beside(path, suffix, O_WRONLY | O_CREAT);
  for (off_t page = from / PAGE; page * PAGE < to; page++) syscall(SYS_pwrite64, marks, &flag, 1, page);
  close(marks);
}

// Marks the dirty pages clean, after copying them to the disk, from it, or not at all. It reaches the file through the
// caller's descriptor, since closing another would drop SQLite's locks.
static void clean(int fd, const char *path, Direction direction) {
  int dirty = open_beside(path, ".dirty", O_RDWR | O_CREAT), disk = open_beside(path, ".disk", O_RDWR | O_CREAT);
  int stuck = open_beside(path, ".stuck", O_RDWR | O_CREAT);
  struct stat file, saved;
  fstat(fd, &file);
  fstat(disk, &saved);
  char flag;
  for (off_t at = 0; at < file.st_size && read(dirty, &flag, 1) == 1; at += PAGE) {
    char page[PAGE] = {0};
    size_t bytes = file.st_size - at < PAGE ? file.st_size - at : PAGE;
    if (!flag) continue;
    if (direction == NOWHERE && at >= saved.st_size) mark(path, ".stuck", 1, at, at + 1);
    if (direction == NOWHERE || (direction == TO_DISK && pread(stuck, &flag, 1, at / PAGE) == 1 && flag)) continue;
    if (syscall(SYS_pread64, direction == TO_DISK ? fd : disk, page, bytes, at) < 0) abort();
    syscall(SYS_pwrite64, direction == TO_DISK ? disk : fd, page, bytes, at);
  }
  if (direction == TO_DISK) syscall(SYS_ftruncate, disk, file.st_size);
  syscall(SYS_ftruncate, dirty, 0);
  close(dirty);
  close(disk);
  close(stuck);
}

static void lose_dirty_pages(int fd, Target *target) {
  clean(fd, target->path, strcmp(target->folder->cache, "evict") ? NOWHERE : FROM_DISK);
  struct stat file, other;
  fstat(fd, &file);
  for (int each = 0, gap = 0; each < DESCRIPTORS && gap < 256; each++) {
    gap = fstat(each, &other) ? gap + 1 : 0;
    if (!gap && other.st_ino == file.st_ino && other.st_dev == file.st_dev) owed[each] = target->folder->error;
  }
}

ssize_t pwrite64(int fd, const void *bytes, size_t count, off64_t at) {
  Target target;
  if (!claim(fd, &target)) return syscall(SYS_pwrite64, fd, bytes, count, at);
  Folder *folder = target.folder;
  int is_index = !strcmp(target.name, "store.db-shm");
  int struck = is_index ? !strcmp(folder->how, "frozen") && is_down(folder) : strikes(&target, "write");
  if (struck && strcmp(folder->how, "later")) return release(folder->error, 0);
  long written = syscall(SYS_pwrite64, fd, bytes, count, at);
  if (written < 0) return release(errno, 0);
  if (!is_index) mark(target.path, ".dirty", 1, at, at + written);
  if (direct[fd]) mark(target.path, ".stuck", 0, at, at + written);
  if (struck) lose_dirty_pages(fd, &target);
  return release(0, written);
}

ssize_t pwrite(int fd, const void *bytes, size_t count, off_t at) { return pwrite64(fd, bytes, count, at); }

// A read with O_DIRECT sees zeros where a page is stuck.
ssize_t pread64(int fd, void *bytes, size_t count, off64_t at) {
  long length = syscall(SYS_pread64, fd, bytes, count, at);
  char path[PATH], flag;
  if (length <= 0 || fd >= DESCRIPTORS || !direct[fd] || !path_of(fd, path)) return length;
  int stuck = open_beside(path, ".stuck", O_RDONLY);
  for (long done = 0; stuck >= 0 && done + PAGE <= length; done += PAGE) {
    if (syscall(SYS_pread64, stuck, &flag, 1, (at + done) / PAGE) == 1 && flag) memset((char *)bytes + done, 0, PAGE);
  }
  if (stuck >= 0) close(stuck);
  return length;
}

ssize_t pread(int fd, void *bytes, size_t count, off_t at) { return pread64(fd, bytes, count, at); }

int ftruncate64(int fd, off64_t size) {
  Target target;
  if (!claim(fd, &target)) return syscall(SYS_ftruncate, fd, size);
  int counts = strcmp(target.name, "store.db-shm");
  if (counts && strikes(&target, "truncate")) return release(target.folder->error, 0);
  struct stat file;
  fstat(fd, &file);
  if (counts) mark(target.path, ".stuck", 0, size + PAGE - 1, file.st_size);
  return release(syscall(SYS_ftruncate, fd, size) ? errno : 0, 0);
}

int ftruncate(int fd, off_t size) { return ftruncate64(fd, size); }

// No real sync is made: the tests cut the power by putting NAME.disk in NAME's place.
int fsync(int fd) {
  struct stat file;
  if (fstat(fd, &file)) return -1;
  if (S_ISREG(file.st_mode) && (fcntl(fd, F_GETFL) & O_ACCMODE) == O_RDONLY && getenv("REFUSE_READ_ONLY_SYNC")) {
    errno = EPERM;
    return -1;
  }
  Target target;
  if (!claim(fd, &target)) return 0;
  int struck = strikes(&target, "sync");
  if (S_ISDIR(file.st_mode)) {
    for (int i = 0; i < 2 && !struck; i++) {
      char path[2 * PATH];
      snprintf(path, sizeof path, "%s/%s", target.path, FILES[i]);
      if (exists(path, "")) close(open_beside(path, ".named", O_WRONLY | O_CREAT));
    }
    return release(struck ? target.folder->error : 0, 0);
  }
  if (struck) lose_dirty_pages(fd, &target);
  else clean(fd, target.path, TO_DISK);
  int error = struck ? target.folder->error : owed[fd];
  owed[fd] = 0;
  return release(error, 0);
}

int fdatasync(int fd) { return fsync(fd); }

int open64(const char *path, int flags, ...) {
  va_list rest;
  va_start(rest, flags);
  int fd = syscall(SYS_openat, AT_FDCWD, path, flags & ~O_DIRECT, va_arg(rest, int));
  va_end(rest);
  if (fd >= 0 && fd < DESCRIPTORS) owed[fd] = 0, direct[fd] = flags & O_DIRECT;
  return fd;
}

int open(const char *path, int flags, ...) __attribute__((alias("open64")));

// A removal is durable at once, which is the worst case.
int unlink(const char *path) {
  const char *const suffixes[] = {".disk", ".dirty", ".stuck", ".named"};
  for (int i = 0; i < 4 && strstr(path, "/store.db"); i++) {
    char whole[2 * PATH];
    snprintf(whole, sizeof whole, "%s%s", path, suffixes[i]);
    syscall(SYS_unlinkat, AT_FDCWD, whole, 0);
  }
  return syscall(SYS_unlinkat, AT_FDCWD, path, 0);
}
