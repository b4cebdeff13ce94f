import { trace } from '@opentelemetry/api';
import type { OperationDefinitionNode } from 'graphql';

const MAX_NAME_LENGTH = 100;

/** Sets the operation's attributes on the active span, if there is one. */
export function recordOperation({ operation, name }: OperationDefinitionNode): void {
  trace.getActiveSpan()?.setAttributes({
    'graphql.operation.type': operation,
    'graphql.operation.name': name?.value.slice(0, MAX_NAME_LENGTH),
  });
}
