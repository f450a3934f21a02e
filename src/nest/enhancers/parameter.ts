import type { ArgumentMetadata, ExecutionContext, PipeTransform } from '@nestjs/common';

/** A parameter of a handler that is made from the payload. */
export interface Parameter {
  index: number;
  /** What its pipes are told. */
  metadata: ArgumentMetadata;
  pipes: PipeTransform[];
  /** Undefined if it takes the whole payload. */
  read?: (payload: unknown, context: ExecutionContext) => unknown;
}
