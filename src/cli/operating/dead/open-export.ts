import { mkdtemp, open, rm, type FileHandle } from 'node:fs/promises';
import { tmpdir } from 'node:os';
import { join } from 'node:path';
import { invalidOption, messageOf } from '../../../errors.js';
import type { ExportFile } from '../../../operations/dead-letters/replay/export-file.js';

/** Opens the path of `--from`, where `-` is standard input, for as long as `use` takes. */
export async function withExport<Result>(
  path: string,
  use: (file: ExportFile) => Promise<Result>,
): Promise<Result> {
  const handle = await openExport(path).catch((error: unknown) => {
    throw invalidOption(`--from is ${JSON.stringify(path)}, which can't be read: ${messageOf(error)}`);
  });
  try {
    return await use(() => chunksOf(handle));
  } finally {
    await handle.close();
  }
}

/** An export is read twice, so one that comes through a pipe is first copied to a file that has no name. */
async function openExport(path: string): Promise<FileHandle> {
  const given = path === '-' ? undefined : await open(path);
  if (given && (await given.stat()).isFile()) return given;
  const folder = await mkdtemp(join(tmpdir(), 'queuereader-'));
  const copy = await open(join(folder, 'letters'), 'w+');
  await rm(folder, { recursive: true });
  for await (const chunk of given?.createReadStream() ?? process.stdin)
    await copy.appendFile(chunk as Buffer);
  return copy;
}

async function* chunksOf(handle: FileHandle): AsyncGenerator<Buffer> {
  for (let position = 0; ;) {
    const { buffer, bytesRead } = await handle.read({ buffer: Buffer.allocUnsafe(64 * 1024), position });
    if (bytesRead === 0) return;
    position += bytesRead;
    yield buffer.subarray(0, bytesRead);
  }
}
