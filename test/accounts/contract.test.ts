import { describe } from 'vitest';
import { inMemory, onSlapd } from './backends.js';
import { accountsContract } from './contract.js';

describe('slapd', () => accountsContract('openldap', onSlapd));
describe('LDIF in memory', () => accountsContract('memory', inMemory));
