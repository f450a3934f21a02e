import type { HttpException } from '@nestjs/common';

/** By its shape, since a library of guards or pipes may bring its own copy of @nestjs/common. */
export function isHttpException(error: unknown, statuses: number[]): error is HttpException {
  const { getStatus, getResponse } = Object(error) as Partial<Record<string, unknown>>;
  if (typeof getStatus !== 'function' || typeof getResponse !== 'function') return false;
  return statuses.includes((error as HttpException).getStatus());
}
