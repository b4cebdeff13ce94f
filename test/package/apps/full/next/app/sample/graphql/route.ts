import { createGateway } from 'dirgraph';

const gateway = await createGateway({ server: { basePath: '/sample' }, log: { level: 'debug' } });

export const POST = gateway.fetch;
