// Finds the project that a new handler belongs in: a plain one, or one in a workspace of Nest, Nx or a package manager.
import { existsSync, readdirSync, realpathSync } from 'node:fs';
import { basename, dirname, join, resolve, sep } from 'node:path';
import { z } from 'zod';
import { invalidOption } from '../../errors.js';
import {
  chooseProject,
  findProject,
  type NestProject,
  readJson,
  readManifest,
  readNestProjects,
} from '../project.js';

/** How far below an Nx workspace's root its projects are looked for. */
const MAX_DEPTH = 5;

const nxProjectSchema = z.object({
  name: z.string().optional(),
  projectType: z.string().optional(),
  sourceRoot: z.string().optional(),
});

export interface Place {
  project: NestProject;
  /** All the projects of its workspace. */
  projects: NestProject[];
  /** The folder in which the handler's own folder is made. */
  parent: string;
  /** The folder of the nearest package.json. */
  packageRoot: string;
  /** Those of its package, and of the workspace around that. */
  dependencies: Set<string>;
}

/** `module` is the real path of the file that --module names. */
export function findPlace(name: string | undefined, module: string | undefined): Place {
  const start = module === undefined ? realpathSync('.') : dirname(module);
  const nearest = findProject(start, 'package.json');
  const around = foldersAround(nearest);
  const nest = around.find((folder) => isNestWorkspace(folder, nearest));
  const nx = nest === undefined ? around.find((folder) => existsSync(join(folder, 'nx.json'))) : undefined;
  const nxProjects = nx === undefined ? [] : readNxProjects(nx, nx);
  const projects = nxProjects.length > 0 ? nxProjects : readNestProjects(nest ?? nearest);
  let project =
    nxProjects.length > 0 ? chooseNxProject(projects, name, start) : chooseProject(projects, name, start);

  if (module !== undefined && name === undefined && !holds(project.sourceRoot, module)) {
    project = { ...project, sourceRoot: dirname(module) };
  }
  const { sourceRoot } = project;
  if (!existsSync(sourceRoot)) {
    throw invalidOption(
      `There is no folder ${sourceRoot}. Run this in the application's folder, or name its module with --module <file>.`,
    );
  }
  // Nx keeps a project's code one folder further down.
  const inner = nxProjects.length > 0 ? join(sourceRoot, project.isLibrary ? 'lib' : 'app') : sourceRoot;
  const packageRoot = findProject(sourceRoot, 'package.json');
  const manifests = foldersAround(packageRoot)
    .filter((folder) => [packageRoot, nest, nx].includes(folder) || isPackageWorkspace(folder))
    .map(readManifest);
  return {
    project: { ...project, sourceRoot: realpathSync(sourceRoot) },
    projects,
    parent: realpathSync(existsSync(inner) ? inner : sourceRoot),
    packageRoot,
    dependencies: new Set(
      manifests.flatMap((each) => Object.keys({ ...each.dependencies, ...each.devDependencies })),
    ),
  };
}

/** It, and each folder above it. */
export function foldersAround(folder: string): string[] {
  return dirname(folder) === folder ? [folder] : [folder, ...foldersAround(dirname(folder))];
}

export function holds(folder: string, path: string): boolean {
  return (path + sep).startsWith(folder + sep);
}

/** A library of a Nest monorepo may have a package.json of its own. */
function isNestWorkspace(folder: string, nearestPackage: string): boolean {
  if (!existsSync(join(folder, 'nest-cli.json'))) return false;
  return (
    folder === nearestPackage || readNestProjects(folder).some(({ root }) => holds(root, nearestPackage))
  );
}

function isPackageWorkspace(folder: string): boolean {
  return existsSync(join(folder, 'pnpm-workspace.yaml')) || readManifest(folder).workspaces !== undefined;
}

/** Each has a project.json, or in newer workspaces only a package.json. */
function readNxProjects(workspace: string, folder: string, depth = 0): NestProject[] {
  const has = (file: string): boolean => existsSync(join(folder, file));
  const inner = readdirSync(folder, { withFileTypes: true })
    .filter(
      (entry) =>
        depth < MAX_DEPTH && entry.isDirectory() && !/^\.|^(node_modules|dist|tmp|src)$/.test(entry.name),
    )
    .flatMap(({ name }) => readNxProjects(workspace, join(folder, name), depth + 1));
  if (!has('project.json') && (depth === 0 || !has('package.json'))) return inner;
  const manifest = readJson(
    join(folder, 'package.json'),
    z.object({ name: z.string().optional(), nx: nxProjectSchema.default({}) }),
  );
  const { name, projectType, sourceRoot } = {
    name: manifest.name,
    ...manifest.nx,
    ...readJson(join(folder, 'project.json'), nxProjectSchema),
  };
  const project: NestProject = {
    name: name ?? basename(folder),
    isLibrary: projectType === undefined ? has('tsconfig.lib.json') : projectType === 'library',
    root: folder,
    sourceRoot: sourceRoot === undefined ? join(folder, 'src') : resolve(workspace, sourceRoot),
    entryFile: 'main',
    tsConfigPath: undefined,
  };
  return [project, ...inner];
}

/** Nx has no default project, so outside any, only an application that stands alone is chosen. */
function chooseNxProject(projects: NestProject[], name: string | undefined, path: string): NestProject {
  if (name !== undefined) {
    // Nx itself takes "api" for "@acme/api".
    const scoped = projects.filter((project) => project.name?.endsWith(`/${name}`));
    const isExact = projects.some((project) => project.name === name);
    return !isExact && scoped.length === 1 ? scoped[0]! : chooseProject(projects, name, path);
  }
  if (projects.some(({ root }) => holds(root, path))) return chooseProject(projects, name, path);
  const isNest = ({ sourceRoot }: NestProject): boolean =>
    ['app/app.module.ts', 'app.module.ts'].some((file) => existsSync(join(sourceRoot, file)));
  const applications = projects.filter((project) => !project.isLibrary && isNest(project));
  if (applications.length === 1) return applications[0]!;
  const names = (applications.length > 0 ? applications : projects).map((project) => project.name).join(', ');
  throw invalidOption(`This Nx workspace has no single Nest application. Name one with --project: ${names}.`);
}
