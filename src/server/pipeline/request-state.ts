import type { DocumentNode, OperationDefinitionNode } from 'graphql';
import type { GatewayRequestContext } from '../request-context.js';
import type { GraphQLRequest } from './types.js';

/** The request, with what the stages add to it. Each property exists from the stage that sets it onwards. */
export interface RequestState extends GraphQLRequest {
  /** Set by `resolveQueryText`. */
  query: string;
  /** Set when the query is parsed. */
  document: DocumentNode;
  /** Set by `selectOperation`. */
  operation: OperationDefinitionNode;
  /** Set by `createContext`. */
  context: GatewayRequestContext;
  /** How much of `MAX_RESPONSE_BYTES` is used. Set by `createContext`. */
  responseBytes: number;
}
