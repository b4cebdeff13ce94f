import { afterAll, expect, test } from 'vitest';
import { startGateway } from '../support/gateway.js';

const gateway = await startGateway();
afterAll(() => gateway.close());

// One row for each message of graphql-js that quotes a value. The alias makes the document mention a password.
test.each([
  {
    mistake: 'a scalar of the wrong type',
    query: '{ password: people(first: "hunter2") { totalCount } }',
    message: 'Int cannot represent non-integer value.',
  },
  {
    mistake: 'a scalar in place of an input object',
    query: '{ password: people(where: "hunter2") { totalCount } }',
    message: 'Expected value of type "PersonWhere".',
  },
  {
    mistake: 'a variable of the wrong type',
    query: 'query ($password: String) { people(text: $password) { totalCount } }',
    variables: { password: ['hunter2'] },
    message: 'Variable "$password" got an invalid value; String cannot represent a non string value.',
  },
  {
    mistake: 'a stray string',
    query: '{ password: people(text: "a" "hunter2") { totalCount } }',
    message: 'Syntax Error: Expected Name, found String.',
  },
  {
    mistake: 'a bad escape sequence',
    query: String.raw`{ password: people(text: "\hunter2") { totalCount } }`,
    message: 'Syntax Error: Invalid character escape sequence.',
  },
])(
  'the error for $mistake quotes no value that could be a password',
  async ({ query, variables, message }) => {
    const { errors } = await gateway.query(query, variables);
    expect(errors?.map((error) => error.message)).toEqual([message]);
  },
);
