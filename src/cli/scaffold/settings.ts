// The project's compiler and test runner, and how new files must be written for them.
import { existsSync, readdirSync } from 'node:fs';
import { createRequire } from 'node:module';
import { join } from 'node:path';
import type TypeScript from 'typescript';
import { invalidOption } from '../../errors.js';
import { findTypeScript, readManifest } from '../project.js';
import type { Compiler } from './syntax.js';
import type { Style } from './templates.js';
import { foldersAround, holds, type Place } from './workspace.js';

/** Nx's tsconfig.json only refers to the first two. */
const CONFIGS = ['tsconfig.app.json', 'tsconfig.lib.json', 'tsconfig.build.json', 'tsconfig.json'];
/** TypeScript 7 is a native program, which others cannot call. Its makers offer this package beside it. */
const COMPATIBLE = '@typescript/typescript6';
const RUNNERS = ['vitest', 'jest'] as const;

export function loadCompiler(folder: string): Compiler {
  const require = createRequire(join(folder, 'package.json'));
  const own = findTypeScript(folder);
  if (Number.parseInt(readManifest(own).version ?? '') < 7) return require(own) as Compiler;
  try {
    return require(COMPATIBLE) as Compiler;
  } catch {
    throw invalidOption(
      `TypeScript 7 cannot read code for other programs. Install ${COMPATIBLE} beside it, or pass --skip-import.`,
    );
  }
}

/** The settings that the handler's folder is compiled with, `extends` included. Undefined without a tsconfig.json. */
export function readConfig(
  ts: Compiler,
  { project, parent, packageRoot }: Place,
): TypeScript.ParsedCommandLine | undefined {
  const nearest = foldersAround(parent)
    .filter((folder) => holds(packageRoot, folder))
    .flatMap((folder) => CONFIGS.map((name) => join(folder, name)));
  const path = [project.tsConfigPath, ...nearest].find((each) => each && existsSync(each));
  if (path === undefined) return undefined;
  return ts.getParsedCommandLineOfConfigFile(path, undefined, {
    ...ts.sys,
    onUnRecoverableConfigFileDiagnostic({ messageText }) {
      throw invalidOption(ts.flattenDiagnosticMessageText(messageText, ' '));
    },
  });
}

/** `files` are those to take an example from, the best first. */
export function styleOf(
  place: Place,
  code?: { ts: Compiler; options: TypeScript.CompilerOptions; files: TypeScript.SourceFile[] },
): Style {
  const isEsm = readManifest(place.packageRoot).type === 'module';
  const { dependencies } = place;
  const style: Style = {
    runner: runnerOf(place),
    extension: isEsm ? '.js' : '',
    importsJest: dependencies.has('@jest/globals') || !dependencies.has('@types/jest'),
  };
  if (!code) return style;
  const { ts, options, files } = code;
  const usual = usualExtension(ts, files) ?? style.extension;
  const { Node16, NodeNext } = ts.ModuleKind;
  const needsOne =
    isEsm && options.module !== undefined && options.module >= Node16 && options.module <= NodeNext;
  return {
    ...style,
    extension: usual === '' && needsOne ? '.js' : usual,
    writesTypes: options.isolatedDeclarations === true,
  };
}

/** How the first of the files that imports another source ends that path. */
function usualExtension(ts: Compiler, files: TypeScript.SourceFile[]): Style['extension'] | undefined {
  for (const { statements } of files) {
    const paths = statements
      .filter(ts.isImportDeclaration)
      .flatMap(({ moduleSpecifier }) => (ts.isStringLiteral(moduleSpecifier) ? moduleSpecifier.text : []))
      .filter((path) => path.startsWith('.') && !/\.(json|[cm][jt]s|node|css|sql|graphql|gql)$/.test(path));
    if (paths.length > 0)
      return (['.js', '.ts'] as const).find((end) => paths.some((path) => path.endsWith(end))) ?? '';
  }
  return undefined;
}

/** A workspace may have both installed, so the project's own config file decides first. */
function runnerOf({ project, packageRoot, dependencies }: Place): Style['runner'] {
  const folder = existsSync(project.root) && project.root !== project.sourceRoot ? project.root : packageRoot;
  const files = readdirSync(folder);
  const installed = RUNNERS.filter((name) => dependencies.has(name));
  const configured = installed.find((name) => files.some((file) => file.startsWith(`${name}.config.`)));
  return configured ?? installed[0] ?? 'node-test';
}
