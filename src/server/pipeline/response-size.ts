/** `MAX_RESPONSE_BYTES`, for any executor's result. */
import { Json } from '../../executor/json-writer.js';
import { MAX_RESPONSE_BYTES } from './limits.js';
import type { RequestState } from './request-state.js';

/** A character takes at most six bytes of JSON, so even a hundred results of this length are within the limit. */
const MAX_ESTIMATED_LENGTH = MAX_RESPONSE_BYTES / 600;

function estimateString(text: string): number {
  return text.length + 2;
}

function measureString(text: string): number {
  return Buffer.byteLength(JSON.stringify(text));
}

/** The length of a value as JSON, without building it. It stops counting soon after `max`. */
function jsonLength(value: unknown, lengthOf: (text: string) => number, max: number): number {
  if (typeof value === 'string') return lengthOf(value);
  if (typeof value !== 'object' || value === null) return String(value).length;
  let length = 1;
  if (Array.isArray(value)) {
    for (const item of value) {
      length += jsonLength(item, lengthOf, max - length) + 1;
      if (length > max) break;
    }
  } else if ('toJSON' in value && typeof value.toJSON === 'function') {
    return Buffer.byteLength(JSON.stringify(value));
  } else {
    for (const key in value) {
      length += key.length + jsonLength((value as Record<string, unknown>)[key], lengthOf, max - length) + 4;
      if (length > max) break;
    }
  }
  return length;
}

function sizeOf(data: unknown): number {
  if (data instanceof Json) return data.bytes.length;
  // PERF: escapes and multi-byte characters are counted only in a long result.
  const estimate = jsonLength(data, estimateString, MAX_ESTIMATED_LENGTH);
  return estimate > MAX_ESTIMATED_LENGTH ? jsonLength(data, measureString, MAX_RESPONSE_BYTES) : estimate;
}

/** Counts data towards the response's size, and marks the request's context if that passes the limit. */
export function chargeResponseSize(request: RequestState, data: unknown): void {
  request.responseBytes += sizeOf(data);
  if (request.responseBytes > MAX_RESPONSE_BYTES) request.context.markOverflowed();
}
