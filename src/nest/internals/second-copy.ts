// Nest injects its own services by their class. A second copy of @nestjs/core has other classes, which nobody provides.
import { invalidOption, messageOf, QueueReaderError } from '../../errors.js';

const UNRESOLVED =
  /can't resolve dependencies[^]*\bargument "?(?:ModuleRef|ModulesContainer|Reflector|HttpAdapterHost)\b/;
const SECOND_COPY =
  'Two copies of @nestjs/core are loaded: the application has one, and queuereader another. Give every package of the ' +
  'workspace the same version, then run "npm dedupe" or "pnpm dedupe". "npm ls @nestjs/core" or "pnpm why ' +
  '@nestjs/core" lists the copies. If queuereader is linked from a folder, install its tarball instead.';

/** For a service of Nest's own that was injected as optional, so that this error comes in place of Nest's. */
export function ofOurNest<Injected>(injected: Injected | undefined): Injected {
  if (injected === undefined) throw invalidOption(SECOND_COPY);
  return injected;
}

/** Where our copy boots the application, it is the application's providers that can't be made. */
export function explainSecondNest(error: unknown): unknown {
  if (!UNRESOLVED.test(messageOf(error))) return error;
  return new QueueReaderError('INVALID_OPTION', SECOND_COPY, { cause: error });
}
