import { trace } from '@opentelemetry/api';
import type { OperationDefinitionNode } from 'graphql';

const MAX_NAME_LENGTH = 100;

/** Adds to the request's span, if there is one. */
export function noteOperation({ operation, name }: OperationDefinitionNode): void {
  trace.getActiveSpan()?.setAttributes({
    'graphql.operation.type': operation,
    'graphql.operation.name': name?.value.slice(0, MAX_NAME_LENGTH),
  });
}
