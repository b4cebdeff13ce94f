import { inMemory } from './backends.js';
import { writeContract } from './contract.js';

writeContract({ vendor: 'memory', start: inMemory });
