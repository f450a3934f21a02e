// Nest's parameter decorators, as it records them on a class.
import type { PipeTransform, Type } from '@nestjs/common';
import type { StandardSchemaV1 } from '@standard-schema/spec';
import { invalidOption } from '../../errors.js';
import type { Parameter } from '../enhancers/parameter.js';

const PARAMETERS_KEY = '__routeArguments__';
// Nest's numbers for where a value comes from. `@Payload` and `@Ctx` of @nestjs/microservices reuse these two.
const BODY = 3;
const HEADERS = 6;
const NAMES = [
  'Req',
  'Res',
  'Next',
  'Body',
  'Query',
  'Param',
  'Headers',
  'Session',
  'UploadedFile',
  'UploadedFiles',
  'HostParam',
  'Ip',
  'RawBody',
];

export type DeclaredPipe = PipeTransform | Type<PipeTransform>;

interface Recorded {
  index: number;
  data?: unknown;
  pipes?: DeclaredPipe[];
  schema?: StandardSchemaV1;
  /** Of a decorator from `createParamDecorator`. */
  factory?: (data: unknown, context: unknown) => unknown;
}

export type DeclaredParameter = Omit<Parameter, 'pipes'> & { pipes: DeclaredPipe[] };

export function hasParameterDecorators(owner: Type, name: string | symbol): boolean {
  return Reflect.hasMetadata(PARAMETERS_KEY, owner, name);
}

/** The parameters that are made from the payload: those with a decorator, and the first. The others get the context. */
export function parametersOf(owner: Type, name: string | symbol): DeclaredParameter[] {
  const types = (Reflect.getMetadata('design:paramtypes', owner.prototype as object, name) ?? []) as Type[];
  const recorded = (Reflect.getMetadata(PARAMETERS_KEY, owner, name) ?? {}) as Record<string, Recorded>;
  const parameters = new Map<number, DeclaredParameter>();
  parameters.set(0, { index: 0, metadata: { type: 'body', metatype: types[0] }, pipes: [] });
  for (const [key, { index, data, pipes = [], schema, factory }] of Object.entries(recorded)) {
    const metadata = { metatype: types[index], data: data as string | undefined, ...(schema && { schema }) };
    const source = Number.parseInt(key);
    if (factory) {
      const read: Parameter['read'] = (_, context) => factory(data, context);
      parameters.set(index, { index, metadata: { ...metadata, type: 'custom' }, pipes, read });
    } else if (source === BODY) {
      const read =
        typeof data === 'string' && data !== '' ? (payload: unknown) => fieldOf(payload, data) : undefined;
      parameters.set(index, { index, metadata: { ...metadata, type: 'body' }, pipes, read });
    } else if (source === HEADERS && data === undefined) {
      parameters.delete(index);
    } else {
      throw invalidOption(
        `${owner.name}.${String(name)} has ${NAMES[source] ? `@${NAMES[source]}()` : 'an HTTP decorator'} on parameter ` +
          `${index + 1}, and a message has no such part. Remove it: the first parameter is the payload, and the ` +
          "second the context. For one field of the payload, write @Body('name').",
      );
    }
  }
  return [...parameters.values()].sort((a, b) => a.index - b.index);
}

function fieldOf(payload: unknown, name: string): unknown {
  return (payload as Record<string, unknown> | null | undefined)?.[name];
}
