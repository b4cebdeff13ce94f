// graphql-js is the reference: the planned executor must give what it gives, down to the order of the errors.
import { setImmediate } from 'node:timers/promises';
import {
  execute as reference,
  type ExecutionArgs,
  type ExecutionResult,
  getOperationAST,
  type GraphQLSchema,
  parse,
  validate,
} from 'graphql';
import { expect } from 'vitest';
import { execute } from '../../src/executor/execute.js';
import { createPlanner } from '../../src/executor/plan.js';
import { plannerOptionsFor } from '../../src/server/pipeline/planner-options.js';

function printed({ data, errors }: ExecutionResult<unknown>): string {
  return JSON.stringify({ data, errors });
}

/** graphql-js leaves rejections unhandled when it gives up on a list. Only the planned executor's may fail the run. */
async function referenceResult(args: ExecutionArgs): Promise<ExecutionResult> {
  const ignore = () => undefined;
  process.on('unhandledRejection', ignore);
  try {
    return await reference(args);
  } finally {
    await setImmediate();
    process.off('unhandledRejection', ignore);
  }
}

/**
 * Compares both executors on one document, with each set of variables in turn and so on one plan.
 * `context` is called before each execution. Resolves to the last response.
 */
export function comparer(schema: GraphQLSchema, context: () => unknown = () => ({})) {
  const getPlan = createPlanner(schema, plannerOptionsFor(schema));
  return async (query: string, ...variableSets: Record<string, unknown>[]) => {
    const document = parse(query);
    expect(validate(schema, document), query).toEqual([]);
    let response = '';
    for (const variableValues of variableSets.length > 0 ? variableSets : [{}]) {
      const expected = await referenceResult({
        schema,
        document,
        variableValues,
        contextValue: await context(),
      });
      const plan = getPlan(document, getOperationAST(document)!);
      const onOverflow = () => expect.unreachable('No response here is large.');
      response = printed(
        await execute(plan, variableValues, await context(), { maxBytes: Infinity, onOverflow }),
      );
      await setImmediate();
      expect(response, query).toBe(printed(expected));
    }
    return JSON.parse(response) as ExecutionResult;
  };
}
