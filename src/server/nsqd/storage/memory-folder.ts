import type { Folder, StoredFile } from './stored-file.js';

/** Where an ephemeral topic keeps its log. */
export const memoryFolder: Folder = {
  load: () => [],
  create: (name) => new MemoryFile(name),
  remove() {},
};

class MemoryFile implements StoredFile {
  size = 0;
  private bytes = Buffer.alloc(0);

  constructor(public name: string) {}

  read(target: Buffer, offset: number, length: number): number {
    return this.bytes.copy(target, 0, offset, offset + length);
  }

  append(bytes: Buffer): void {
    if (this.size + bytes.length > this.bytes.length) {
      const larger = Buffer.allocUnsafeSlow(this.size * 2 + bytes.length);
      this.bytes.copy(larger, 0, 0, this.size);
      this.bytes = larger;
    }
    this.size += bytes.copy(this.bytes, this.size);
  }

  truncate(size: number): void {
    this.size = size;
  }

  rename(name: string): void {
    this.name = name;
  }

  async sync(): Promise<void> {}

  remove(): void {
    this.size = 0;
    this.bytes = Buffer.alloc(0);
  }
}
