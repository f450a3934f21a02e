// What `generate` and `dev` need to know about the user's project.
import { existsSync, readFileSync } from 'node:fs';
import { createRequire } from 'node:module';
import { dirname, join, resolve, sep } from 'node:path';
import { z } from 'zod';
import { checkOptions, nearest } from '../check-options.js';
import { invalidOption, messageOf } from '../errors.js';
import { decodeText } from '../formats/text.js';

const versions = z.record(z.string(), z.string()).optional();
const manifestSchema = z.object({
  name: z.string().optional(),
  version: z.string().optional(),
  type: z.string().optional(),
  workspaces: z.unknown().optional(),
  dependencies: versions,
  devDependencies: versions,
});
const nestProjectSchema = z.object({
  type: z.string().optional(),
  root: z.string().optional(),
  sourceRoot: z.string().optional(),
  entryFile: z.string().optional(),
  compilerOptions: z.object({ tsConfigPath: z.string().optional() }).default({}),
});
const nestCliSchema = nestProjectSchema.extend({
  projects: z.record(z.string(), nestProjectSchema).default({}),
});

/** An application or a library, as nest-cli.json or Nx has it. Its paths are absolute. */
export interface NestProject {
  /** Undefined outside a monorepo. */
  name: string | undefined;
  isLibrary: boolean;
  root: string;
  sourceRoot: string;
  entryFile: string;
  tsConfigPath: string | undefined;
}

/** A file that is missing reads as `{}`. */
export function readJson<Schema extends z.ZodType>(path: string, schema: Schema): z.output<Schema> {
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

/** The projects of the workspace in `folder`. The first is its default. */
export function readNestProjects(folder: string): NestProject[] {
  const workspace = readJson(join(folder, 'nest-cli.json'), nestCliSchema);
  const describe = (name: string | undefined, project: z.output<typeof nestProjectSchema>): NestProject => {
    const tsConfigPath = project.compilerOptions.tsConfigPath ?? workspace.compilerOptions.tsConfigPath;
    const sourceRoot = resolve(folder, project.sourceRoot ?? join(project.root ?? '.', 'src'));
    return {
      name,
      isLibrary: project.type === 'library',
      root: project.root === undefined ? sourceRoot : resolve(folder, project.root),
      sourceRoot,
      entryFile: project.entryFile ?? workspace.entryFile ?? 'main',
      tsConfigPath: tsConfigPath && resolve(folder, tsConfigPath),
    };
  };
  const top = describe(undefined, workspace);
  const named = Object.entries(workspace.projects).map(([name, project]) => describe(name, project));
  const first = named.find(({ sourceRoot }) => sourceRoot === top.sourceRoot) ?? top;
  return [first, ...named.filter((project) => project !== first)];
}

/** The project of that name, else the innermost one that holds `path`, else the default. */
export function chooseProject(projects: NestProject[], name: string | undefined, path: string): NestProject {
  if (name === undefined) {
    const around = projects.filter(({ root }) => (resolve(path) + sep).startsWith(root + sep));
    return around.sort((a, b) => b.root.length - a.root.length)[0] ?? projects[0]!;
  }
  const named = projects.find((project) => project.name === name);
  if (named) return named;
  const names = projects.flatMap((project) => project.name ?? []);
  const guess = nearest(name, names);
  const known = names.length > 0 ? `It has: ${names.join(', ')}.` : 'Leave --project out.';
  throw invalidOption(
    `The workspace has no project ${JSON.stringify(name)}. ${guess ? `Did you mean "${guess}"?` : known}`,
  );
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
