import { createRequire } from 'node:module';
import { resolve } from 'node:path';
import { parentPort, workerData } from 'node:worker_threads';
import type TypeScript from 'typescript';
import type { Build, Project } from './compiler.js';

const MAX_ERRORS_SHOWN = 20;

const { project, colors } = workerData as { project: Project; colors: boolean };
const ts = createRequire(import.meta.url)(project.typescript) as typeof TypeScript;
if (typeof ts.createWatchProgram !== 'function') throw new Error('dev needs TypeScript 5 or 6. Install one.');

function describe(diagnostics: readonly TypeScript.Diagnostic[]): string {
  const format = colors ? ts.formatDiagnosticsWithColorAndContext : ts.formatDiagnostics;
  const shown = format(diagnostics.slice(0, MAX_ERRORS_SHOWN), {
    getCanonicalFileName: (name) => name,
    getCurrentDirectory: () => process.cwd(),
    getNewLine: () => '\n',
  }).trimEnd();
  const more = diagnostics.length - MAX_ERRORS_SHOWN;
  return more > 0 ? `${shown}\n... and ${more} more` : shown;
}

function compiledEntry(builder: TypeScript.BuilderProgram): string | undefined {
  const source = builder.getSourceFiles().find(({ fileName }) => resolve(fileName) === project.entry);
  let main: string | undefined;
  const note = (path: string): void => {
    if (path.endsWith('.js')) main = path;
  };
  if (source) builder.getProgram().emit(source, note);
  return main;
}

function build(builder: TypeScript.BuilderProgram): Build {
  const checks = [
    () => [...builder.getConfigFileParsingDiagnostics(), ...builder.getSyntacticDiagnostics()],
    () => [...builder.getOptionsDiagnostics(), ...builder.getGlobalDiagnostics()],
    () => builder.getSemanticDiagnostics(),
    () => builder.emit().diagnostics,
  ];
  for (const check of checks) {
    const diagnostics = check();
    if (diagnostics.length > 0) return { errors: describe(diagnostics) };
  }
  const main = compiledEntry(builder);
  return main ? { main } : { errors: `${project.tsconfig} compiles no JavaScript from ${project.entry}.` };
}

const host = ts.createWatchCompilerHost(
  project.tsconfig,
  // A build record from an earlier run would pass off a deleted dist/ as up to date.
  { noEmit: false, incremental: false, composite: false, tsBuildInfoFile: undefined },
  ts.sys,
  ts.createEmitAndSemanticDiagnosticsBuilderProgram,
  undefined,
  () => {},
);
host.afterProgramCreate = (builder) => parentPort?.postMessage(build(builder));
host.onUnRecoverableConfigFileDiagnostic = (diagnostic) => {
  throw new Error(describe([diagnostic]));
};
ts.createWatchProgram(host);
