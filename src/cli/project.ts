// What `generate` and `dev` need to know about the user's project.
import { existsSync, readFileSync } from 'node:fs';
import { createRequire } from 'node:module';
import { dirname, join, resolve } from 'node:path';
import { z } from 'zod';
import { checkOptions } from '../check-options.js';
import { invalidOption, messageOf } from '../errors.js';
import { decodeText } from '../formats/text.js';

const versions = z.record(z.string(), z.string()).optional();
const manifestSchema = z.object({
  name: z.string().optional(),
  type: z.string().optional(),
  dependencies: versions,
  devDependencies: versions,
});
const nestCliSchema = z.object({
  sourceRoot: z.string().default('src'),
  entryFile: z.string().default('main'),
  compilerOptions: z.object({ tsConfigPath: z.string().optional() }).default({}),
});

/** A file that is missing reads as `{}`. */
function readJson<Schema extends z.ZodType>(path: string, schema: Schema): z.output<Schema> {
  let json: unknown = {};
  try {
    if (existsSync(path)) json = JSON.parse(decodeText(readFileSync(path)));
  } catch (error) {
    throw invalidOption(`${path} cannot be read as JSON: ${messageOf(error)}`);
  }
  return checkOptions(`${path}:`, schema, json);
}

export function readManifest(folder: string): z.output<typeof manifestSchema> {
  return readJson(join(folder, 'package.json'), manifestSchema);
}

export function readNestCli(folder: string): z.output<typeof nestCliSchema> {
  return readJson(join(folder, 'nest-cli.json'), nestCliSchema);
}

/** The nearest folder, from `start` upwards, that holds `file`. */
export function findProject(start: string, file: string): string {
  for (let folder = resolve(start); ; folder = dirname(folder)) {
    if (existsSync(join(folder, file))) return folder;
    if (dirname(folder) === folder) {
      throw invalidOption(
        `There is no ${file} in ${resolve(start)} or above it. ` +
          'Run this in a service, or write one with "queuereader new <name>".',
      );
    }
  }
}

/** The folder of the project's own TypeScript, so that its code is read as its build reads it. */
export function findTypeScript(folder: string): string {
  try {
    return dirname(createRequire(join(folder, 'package.json')).resolve('typescript/package.json'));
  } catch {
    throw invalidOption(`TypeScript is not installed in ${folder}. Run "npm install" there first.`);
  }
}
