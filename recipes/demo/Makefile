STAGES = prepare featurize init train tune decode score
include ../recipe.mk
