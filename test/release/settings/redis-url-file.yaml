redis: { urlFile: redis-url.txt }
