import { afterAll } from 'vitest';
import { start389 } from '../servers/389.js';
import { contract } from './contract.js';

const server = await start389();
afterAll(() => server.close());

contract(() => ({ settings: { ldap: server.ldapSettings }, dnOf: server.dnOf }));
